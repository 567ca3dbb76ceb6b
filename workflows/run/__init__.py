"""Running a study, from its plan to its tables.

check the study   pipeline.study.file, .grid       gives a `Study`, plain data that is stored with the run
read the images   pipeline.study.sources           each is known by a digest of its pixels
name the work     pipeline.work.catalog            a cell is one parameter set on one image, keyed by content
plan              pipeline.work.plan, .batches     what each cell lacks, in tasks of one image and one codec
order             stages, computing.agenda         grids, search rounds, estimates; trials and the longest first
compute           pipeline.work.task               one task function on every cluster and backend
store             pipeline.store                   only the driver writes, and streams before their rows
publish           pipeline.tables.publish          the study's cells from the store, with its names on them
compare, report   pipeline.compare, workflows      from the published tables alone
"""
