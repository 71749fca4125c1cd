const MAX_NAMES = 2000;
const MAX_NAME_LENGTH = 100;

/** Clients send the same few names again and again, and can make up any number of others. */
export function remembering<Kind extends string>(classify: (name: string) => Kind): (name: string) => Kind {
  const known = new Map<string, Kind>();
  return (name) => {
    let kind = known.get(name);
    if (kind !== undefined) return kind;
    kind = classify(name);
    if (known.size >= MAX_NAMES) known.clear();
    // A slice would keep the whole Cookie header alive.
    if (name.length <= MAX_NAME_LENGTH) known.set(structuredClone(name), kind);
    return kind;
  };
}
