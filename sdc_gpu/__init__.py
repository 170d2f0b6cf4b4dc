"""Exact SDC-HSDD-NDSA density clustering (doi:10.1016/j.ins.2025.121916) on GPUs and CPUs."""
