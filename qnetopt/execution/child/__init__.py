"""What runs in a child process, beside the user's code. Standard library only, for any Python from 3.7."""
