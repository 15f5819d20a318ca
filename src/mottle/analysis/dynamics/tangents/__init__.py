"""Tangent vectors carried along an orbit, and the Lyapunov exponents that their growth gives."""
