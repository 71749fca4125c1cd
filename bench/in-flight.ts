/** Keeps `width` calls of `step` in flight for as long as `goesOn`, and returns how many were made. */
export async function keepInFlight(
  width: number,
  goesOn: (made: number) => boolean,
  step: (index: number) => Promise<unknown>,
): Promise<number> {
  let made = 0;
  const lane = async (): Promise<void> => {
    while (goesOn(made)) await step(made++);
  };
  await Promise.all(Array.from({ length: width }, lane));
  return made;
}
