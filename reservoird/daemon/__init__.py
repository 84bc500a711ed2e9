"""The long-running process: its loop, and a task for each topic that it samples."""
