"""A planner's questions to a network: storage or grid, where, at what cost, and how firm."""
