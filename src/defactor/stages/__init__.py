"""One module for each stage, holding what it does for every estimator. `chain` has their order."""
