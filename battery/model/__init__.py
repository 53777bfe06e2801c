"""The physics that the master and the simulator share: cells, balancers and switches."""
