import ratchet = require("@ratchet/store");

export const store: Promise<ratchet.Store<{ replicas: number }>> = ratchet.openStore<{ replicas: number }>("memory:");
