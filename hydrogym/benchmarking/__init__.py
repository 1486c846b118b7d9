"""Comparing planners: on the same weeks, with the runs saved and ranked, or through history in a backtest.

A run is one planner, with one seed, on one week. A call of `bench` passes through these modules in turn:

    weeks, lineup           which weeks, and which planners with which options
    serialising, sources    each planner as bytes that another process can load, with a fingerprint
    benchmark, store        which runs are saved already, and which must be made
    pool or cluster         where they are made
    process, worker         the two ends of the pipe to one worker process, which answers with an `outcome`
    rows, ranking           the table of runs, and the ranking made from it

`backtest` stands alone.
"""
