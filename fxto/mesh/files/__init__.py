"""Reading meshes and CAD files, and fxto's own stored meshes."""
