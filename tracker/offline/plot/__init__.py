"""Pictures of a result. `result` works out what there is to show, and `panels` draws it."""
