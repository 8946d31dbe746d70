"""A plan as one list without times, which is how SkyPortal sends it to ZTF.

The list is open for the whole window. Whenever it is dark, the telescope takes the first entry that it can point at.
It never waits, and it checks neither revisits nor the Moon. So the list starts as soon as any of its fields is up.

=============  ==========================================================================================
`sky`          When each field may be picked and observed, and the slews between them
`draft`        List scheduling: puts a plan's exposures in an order in which none has to be waited for
`playback`     Plays a list as the telescope would, and finds what goes wrong
`search`       Drafts lists with different starts and rules, and keeps the best that holds
=============  ==========================================================================================
"""
