// The design space of a bell crank, in mm: a plate with a pivot, and a hole at the end of each arm.
SetFactory("OpenCASCADE");
DefineConstant[size = 1.8];

Rectangle(1) = {-25, -25, 0, 160, 120, 12};
Disk(2) = {0, 0, 0, 10};
Disk(3) = {120, 0, 0, 5};
Disk(4) = {0, 80, 0, 5};
Disk(5) = {135, 95, 0, 70};  // room for a neighbour
BooleanDifference(6) = {Surface{1}; Delete;}{Surface{2:5}; Delete;};

Physical Curve("pivot", 1) = Curve In BoundingBox{-11, -11, -1, 11, 11, 1};
Physical Curve("rod", 2) = Curve In BoundingBox{114, -6, -1, 126, 6, 1};
Physical Curve("link", 3) = Curve In BoundingBox{-6, 74, -1, 6, 86, 1};
Physical Surface("body", 4) = {6};

Mesh.MeshSizeMax = size;
Mesh.MeshSizeFromCurvature = 32;
