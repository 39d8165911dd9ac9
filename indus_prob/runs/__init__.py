"""Hydra's plumbing: launching, jobs and their folders, sweeps, and resuming."""
