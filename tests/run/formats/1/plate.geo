SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Physical Curve("wall") = {4};
Physical Surface("plate") = {1};
