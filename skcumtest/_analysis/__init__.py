"""The whole analysis of a trial: `TrialAnalysis`, and the parts that only it has."""
