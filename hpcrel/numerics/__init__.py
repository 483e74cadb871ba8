"""Averages, densities, chains, design points and line searches, which the methods share."""
