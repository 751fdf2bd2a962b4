/* A two-dimensional variable-length array. */
int distance_between(int from, int to);
int shortest_tour(int cities, int distances[cities][cities]);

int plan_tour(int cities) {
  if (cities < 1 || cities > 64) return -1;
  int distances[cities][cities];
  for (int from = 0; from < cities; from++)
    for (int to = 0; to < cities; to++) distances[from][to] = distance_between(from, to);
  return shortest_tour(cities, distances);
}
