"""Which of a study's cells a store lacks, and what computing them will cost."""
