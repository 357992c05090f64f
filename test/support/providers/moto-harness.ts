import { freePort } from "../../../scripts/test-servers.ts";
import type { Harness } from "./harness.ts";
import { awsError, keyEnv, Moto, REGION } from "./moto.ts";

const POWERLESS = "AKIAPOWERLESS";

// Moto takes seconds to start, so the two AWS types share one while both are in use.
let shared: Promise<Moto> | undefined;
let users = 0;

export function motoHarness(type: string): Harness {
  return {
    programs: ["moto"],
    async start() {
      users++;
      shared ??= new Moto().start();
      const moto = await shared;
      const front = await moto.front(({ key }) => (key === POWERLESS ? awsError("AccessDeniedException") : undefined));
      const setup = (key?: string, endpoint = front.address) => ({
        settings: { type, region: REGION, endpoint },
        env: keyEnv(key),
      });
      return {
        working: setup(),
        denied: setup(POWERLESS),
        badLogin: setup("UNKNOWNKEY"),
        down: setup(undefined, `http://127.0.0.1:${await freePort()}`),
        async stop() {
          await front.stop();
          if (--users > 0) return;
          shared = undefined;
          await moto.stop();
        },
      };
    },
  };
}
