"""Look for compiler bugs with random procedures whose inputs are left open."""
