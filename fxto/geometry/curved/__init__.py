"""The part with curved faces, as CAD programs and second-order meshes need it."""
