"""Direct methods: multifrontal, profile (skyline), frontal and MUMPS."""
