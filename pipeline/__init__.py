"""Images, studies, planning, tasks, the result store and comparison tables."""
