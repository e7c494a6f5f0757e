//! Convex problems on which small steps prove nothing.
