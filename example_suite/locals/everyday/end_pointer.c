/* A pointer comes back through a local, as with strtol. */
long parse_number(const char *text, const char **end);

int parse_port(const char *text) {
  const char *end;
  long port = parse_number(text, &end);
  if (end == text || *end != '\0' || port < 1 || port > 65535) return -1;
  return (int)port;
}
