"""What is emulated: the scenario format, its network and its random draws."""
