"""The classical benchmarks: point estimates, laid out as a fit with one draw."""
