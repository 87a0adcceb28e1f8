"""Running solver circuits: on Aer, through primitives, or by the emulator."""
