"""What is asked, and what a run has reached: the problem, the state, the first state and its adaptation."""
