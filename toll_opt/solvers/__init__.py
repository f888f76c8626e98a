"""The numerical methods, in a package for each job."""
