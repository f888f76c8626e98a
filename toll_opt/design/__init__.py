"""What users ask for: designs of tolls, tests of them, and each kind of study."""
