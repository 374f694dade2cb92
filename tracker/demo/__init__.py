"""The whole product in one go: simulators, service and view, then the smoother and the scores."""
