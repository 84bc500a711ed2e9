"""Event time: panes, watermarks, idle partitions and partial windows."""
