"""The dynamic analyses of a discrete model: modal, harmonic and transient."""
