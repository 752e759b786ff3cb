"""Work on a whole store of either kind: backup, export, copying, undoable edits, and finding and salvaging damage."""
