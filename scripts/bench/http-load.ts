// Reads one loopback URL from many keep-alive clients, and fails at the first reply that is not the expected one.
// Prints how many reads were answered.

export interface Load {
  readonly url: string;
  readonly headers: Record<string, string>;
  /** Text that each reply must hold. */
  readonly expected: string;
  readonly clients: number;
  /** It ends at whichever of these comes first. */
  readonly reads?: number;
  readonly seconds: number;
}

const { url, headers, expected, clients, reads = Infinity, seconds }: Load = JSON.parse(process.env.LOAD ?? "");
if (new URL(url).hostname !== "127.0.0.1") throw new Error("the load is for loopback only");
const deadline = performance.now() + seconds * 1000;
let started = 0;

async function client(): Promise<void> {
  while (started < reads && performance.now() < deadline) {
    started++;
    const response = await fetch(url, { headers });
    const text = await response.text();
    if (!response.ok || !text.includes(expected)) throw new Error(`a read gave ${response.status}: ${text}`);
  }
}

await Promise.all(Array.from({ length: clients }, client));
if (Number.isFinite(reads) && started < reads) throw new Error(`only ${started} reads fitted in ${seconds} s`);
console.log(started);
