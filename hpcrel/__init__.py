"""Small failure probabilities of engineering structures."""
