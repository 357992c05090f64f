/** Raises an event without waiting for its handlers. No payload may hold a secret value. */
export type Emit = (name: string, payload: Record<string, unknown>) => void;
