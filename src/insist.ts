/** A gateway's login service may flap, and a member may lag behind a change of role. */
const TRIES = 8;

/**
 * Makes a request again while it is denied, a few times. This is for a denial that would make the store do without one
 * of its guarantees, where one answer is too little to go by.
 */
export async function insist<T>(request: () => Promise<T>, isDenial: (error: unknown) => boolean): Promise<T> {
  for (let tries = 1;; tries++) {
    try {
      return await request();
    } catch (error) {
      if (tries === TRIES || !isDenial(error)) throw error;
    }
  }
}
