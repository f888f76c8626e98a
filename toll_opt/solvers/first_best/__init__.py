"""The toll set's cycle rows, the program that holds them, and the booth search."""
