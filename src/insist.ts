/** A gateway's login service may flap, and a member may lag behind a change of role. */
const TRIES = 8;

/**
 * Makes a request again while it is refused, a few times. This is for a refusal that would make the store do without one
 * of its guarantees, where one answer is too little to go by.
 */
export async function insist<T>(request: () => Promise<T>, isRefusal: (error: unknown) => boolean): Promise<T> {
  for (let tries = 1;; tries++) {
    try {
      return await request();
    } catch (error) {
      if (tries === TRIES || !isRefusal(error)) throw error;
    }
  }
}
