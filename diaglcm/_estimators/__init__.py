"""One small type for each way of estimating. Each gives an interval for any estimands."""
