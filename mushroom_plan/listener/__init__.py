"""`tooplan listen`: plan every alert unattended, and lose none.

    watch, kafka --> intake --> store <-- scheduler <--> solver --> job
      (threads)                 |  |      (main thread)  (a process)  (forked from it)
                            hooks  kowalski
                              (threads)

The store is the truth. Each step changes it in one transaction, and whatever lies outside it (folders, hooks, ZTF's
queues) is brought into line afterwards by steps that can safely be repeated. So the process may die at any point.
"""
