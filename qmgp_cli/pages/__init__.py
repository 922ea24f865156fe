"""What people read. Nothing here opens a run store; `workflow.assess` does.

`accuracy` and `tables` have the findings as text, and `exhibits` what is drawn of a run, along a `time_axis`.
`report/` is the page of `diagnose`, and `viewer/` the page of `view`.
"""
