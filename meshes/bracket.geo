// The payload bracket of Example III, in mm. The paper gives only the envelope; the shape is ours.
// A saddle spans two supports. The payload sits in its seat, clear of it, on four bolts.
SetFactory("OpenCASCADE");

// The cell size in the bulk of the design space: 4.1 gives 68,000 cells, and 1.72 gives 839,000.
DefineConstant[ h = 4.1 ];

length = 152.4; height = 101.6; width = 101.6;  // the envelope in x, y (up) and z
xc = length / 2; zc = width / 2;
seat = 57.6; gap = 4;                           // the floor of the seat, and the clearance
box_x = 68; box_z = 76;                         // the payload
bolt_radius = 5.5; bolt_x = 22; bolt_z = 27;    // the bolts, measured from the centre
pad_x = 6; pad_y = 20; pad_z = 44;              // the solid behind each support
end_z = 62; taper = 36;                         // the saddle narrows towards its ends
span = 92; rise = 20;                           // the arch beneath it

// The saddle is what its side view and its plan have in common, less the arch and the seat.
side_x[] = {0, length, length, length - 28, 28, 0};
side_y[] = {0, 0, 34, 74, 74, 34};
For i In {0:5}
  Point(1 + i) = {side_x[i], side_y[i], 0};
EndFor
For i In {0:5}
  Line(1 + i) = {1 + i, 1 + (i + 1) % 6};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

plan_x[] = {0, taper, length - taper, length, length, length - taper, taper, 0};
plan_z[] = {-end_z, -width, -width, -end_z, end_z, width, width, end_z};
For i In {0:7}
  Point(11 + i) = {plan_x[i], 0, zc + plan_z[i] / 2};
EndFor
For i In {0:7}
  Line(11 + i) = {11 + i, 11 + (i + 1) % 8};
EndFor
Curve Loop(11) = {11:18};
Plane Surface(11) = {11};

side[] = Extrude {0, 0, width} { Surface{1}; };
plan[] = Extrude {0, height, 0} { Surface{11}; };
BooleanIntersection(10) = { Volume{side[1]}; Delete; }{ Volume{plan[1]}; Delete; };
radius = (span^2 / 4 + rise^2) / (2 * rise);
Cylinder(11) = {xc, rise - radius, -1, 0, 0, width + 2, radius};
Box(12) = {xc - box_x / 2 - gap, seat, -1, box_x + 2 * gap, height, width + 2};
BooleanDifference(13) = { Volume{10}; Delete; }{ Volume{11, 12}; Delete; };

Box(14) = {xc - box_x / 2, seat + gap, zc - box_z / 2, box_x, height - seat - gap, box_z};
For i In {0:3}
  x = xc + bolt_x * (2 * (i % 2) - 1);
  z = zc + bolt_z * (2 * Floor(i / 2) - 1);
  Cylinder(21 + i) = {x, seat - 14, z, 0, 14 + gap + 8, 0, bolt_radius};
EndFor
Box(31) = {0, 0, zc - pad_z / 2, pad_x, pad_y, pad_z};
Box(32) = {length - pad_x, 0, zc - pad_z / 2, pad_x, pad_y, pad_z};

BooleanDifference(41) = { Volume{13}; Delete; }{ Volume{21:24, 31, 32}; };
BooleanDifference(42) = { Volume{14}; Delete; }{ Volume{21:24}; };
BooleanFragments{ Volume{21:24, 31, 32, 41, 42}; Delete; }{}

e = 0.01;
left[] = Surface In BoundingBox{-e, -e, zc - pad_z / 2 - e, e, pad_y + e, zc + pad_z / 2 + e};
right[] = Surface In BoundingBox{
  length - e, -e, zc - pad_z / 2 - e, length + e, pad_y + e, zc + pad_z / 2 + e};
top[] = Surface In BoundingBox{-e, height - e, -e, length + e, height + e, width + e};

Physical Volume("design") = {41};
Physical Volume("payload") = {42};
Physical Volume("bolts") = {21:24};
For i In {1:4}
  Physical Volume(Sprintf("bolt_%g", i)) = {20 + i};
EndFor
Physical Volume("pads") = {31, 32};
Physical Surface("support_left") = {left[]};
Physical Surface("support_right") = {right[]};
Physical Surface("payload_top") = {top[]};

// Fine at the bolts and the pads, h elsewhere in the saddle, and coarse in the payload.
Field[1] = Distance;
Field[1].SurfacesList = {Abs(Boundary{ Volume{21:24, 31, 32}; })};
Field[1].Sampling = 40;
Field[2] = Threshold;
Field[2].InField = 1;
Field[2].DistMin = 2;
Field[2].DistMax = 14;
Field[2].SizeMin = 0.65 * h;
Field[2].SizeMax = 3 * h;
Field[3] = Threshold;
Field[3].InField = 1;
Field[3].DistMin = 2;
Field[3].DistMax = 12;
Field[3].SizeMin = 0.65 * h;
Field[3].SizeMax = h;
Field[4] = Restrict;
Field[4].InField = 3;
Field[4].VolumesList = {21:24, 31, 32, 41};
Field[5] = Min;
Field[5].FieldsList = {2, 4};
Background Field = 5;

Mesh.MeshSizeMax = 3 * h;
Mesh.MeshSizeFromPoints = 0;
Mesh.MeshSizeExtendFromBoundary = 0;
