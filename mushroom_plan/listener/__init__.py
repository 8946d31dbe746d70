"""`tooplan listen`: plan every alert unattended, see each campaign through its nights, and lose nothing.

    watch, kafka --> intake --> store <-- scheduler <--> fork server --> job
      (threads)                 |  |      (main thread)  (a process)     (forked from it)
                            hooks  queues --> Kowalski
                              (threads)

The store is the truth. Each step changes it in one transaction, and whatever lies outside it (folders, hooks, ZTF's
queues) is brought into line afterwards by steps that can safely be repeated. So the process may die at any point.

Words used here: an *event* has *alerts*; each alert that is planned makes a *revision*, which is a folder. The
revision whose plan stands is *adopted*. An event's *campaign* is the window of its newest alert's plan. Within it the
listener makes further revisions by itself, called *replans*: before each night, or to share a telescope.
"""
