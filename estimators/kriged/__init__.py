"""The kriged Kalman filter, with sparse outliers estimated by an l1 penalty (Baingana et al.)."""
