// What a middlebox does to one request. It is drawn from a seed, and knows no protocol.
import type { Random } from "../random.ts";

export const ACTIONS = ["repeat", "delay", "throttle", "swallow", "refuse"] as const;

export type Action = typeof ACTIONS[number];

/** One copy of a request, on its way to a server. */
export interface Copy {
  delayMs?: number;
  /** It waits until this many other writes have been answered. */
  afterWrites?: number;
  /** It leaves without waiting for the replies to the copies before it. */
  overlaps?: boolean;
  /** It goes to the next server, as a balancer's second try does. */
  movesOn?: boolean;
}

export interface Treatment {
  /** The copies that are sent before the client is answered. */
  early: Copy[];
  answer: "last reply" | "first reply" | "half a reply" | "silence" | "reset" | "refusal";
  /** Picks one of the protocol's refusals, by its remainder. */
  refusal: number;
  answerDelayMs: number;
  /** How long the reply takes from its first byte to its last. */
  trickleMs: number;
  /** The copies that are sent afterwards. */
  late: Copy[];
}

/** On both sides of the delay of a hedge, and of the time limit of an attempt. */
const DELAYS_MS = [5, 30, 150, 700, 1700];

export function untouched(): Treatment {
  return { early: [{}], answer: "last reply", refusal: 0, answerDelayMs: 0, trickleMs: 0, late: [] };
}

/** Combines one or more of `actions`. */
export function drawTreatment(actions: readonly Action[], random: Random): Treatment {
  const certain = random.pick(actions);
  const treatment = untouched();
  for (const action of random.shuffled(actions)) {
    if (action === certain || random.oneIn(3)) STEPS[action](treatment, random);
  }
  return treatment;
}

const STEPS: Record<Action, (treatment: Treatment, random: Random) => void> = {
  repeat(treatment, random) {
    for (let left = random.pick([1, 1, 2]); left > 0; left--) {
      const timing = random.oneIn(2) ? { overlaps: random.oneIn(3) } : drawLateness(random);
      random.pick([treatment.early, treatment.late]).push({ ...timing, movesOn: random.oneIn(2) });
    }
    if (treatment.answer === "last reply" && random.oneIn(4)) treatment.answer = "first reply";
  },
  delay(treatment, random) {
    const [first] = treatment.early;
    if (first && random.oneIn(2)) first.delayMs = random.pick(DELAYS_MS);
    else treatment.answerDelayMs = random.pick(DELAYS_MS);
  },
  throttle(treatment, random) {
    treatment.trickleMs = random.pick(DELAYS_MS);
  },
  swallow(treatment, random) {
    treatment.answer = random.pick(["silence", "reset", "reset", "half a reply"] as const);
    holdBack(treatment, random);
  },
  refuse(treatment, random) {
    treatment.answer = "refusal";
    treatment.refusal = random.below(2 ** 30);
    holdBack(treatment, random);
  },
};

/** Where the client gets no reply, its request may have been served, may never be, or may still be on its way. */
function holdBack(treatment: Treatment, random: Random): void {
  if (random.oneIn(2)) return;
  const held = treatment.early.splice(0);
  if (random.oneIn(2)) treatment.late.push(...held.map((copy) => ({ ...copy, ...drawLateness(random) })));
}

function drawLateness(random: Random): Copy {
  return random.oneIn(2) ? { delayMs: random.pick(DELAYS_MS) } : { afterWrites: random.pick([1, 5, 40]) };
}
