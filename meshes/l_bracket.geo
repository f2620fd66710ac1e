// The unit square less its upper right 0.6 x 0.6, in square cells. It hangs from "top".

// Cells per unit of length. They are exactly square when it is a multiple of 5.
DefineConstant[ n = 100 ];

arm = 0.4;
Point(1) = {0, 0, 0};   Point(2) = {arm, 0, 0};   Point(3) = {1, 0, 0};
Point(4) = {0, arm, 0}; Point(5) = {arm, arm, 0}; Point(6) = {1, arm, 0};
Point(7) = {0, 1, 0};   Point(8) = {arm, 1, 0};

Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 5}; Line(4) = {5, 6}; Line(5) = {7, 8};
Line(6) = {1, 4}; Line(7) = {2, 5}; Line(8) = {3, 6}; Line(9) = {4, 7}; Line(10) = {5, 8};

Curve Loop(1) = {1, 7, -3, -6};  Plane Surface(1) = {1};  // the corner
Curve Loop(2) = {2, 8, -4, -7};  Plane Surface(2) = {2};  // the level arm
Curve Loop(3) = {3, 10, -5, -9}; Plane Surface(3) = {3};  // the upright arm

Transfinite Curve{1, 3, 5, 6, 7, 8} = Round(arm * n) + 1;
Transfinite Curve{2, 4, 9, 10} = Round((1 - arm) * n) + 1;
Transfinite Surface{1:3};
Recombine Surface{1:3};

Physical Surface("design") = {1:3};
Physical Curve("top") = {5};
