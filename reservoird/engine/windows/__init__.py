"""Windows in event time.

A pane is a stretch of event time as long as `slide`, or else `window`; a window is the merge of its panes. A
partition's watermark is the event time that it has reached. A pane is sealed in a partition once the watermark is
`grace` past its end, and a window closes when every partition has sealed its panes.
"""
