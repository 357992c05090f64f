// Writes dist/obs for this machine or, with `--target NAME|all`, release builds in dist/release.
// `--aot` and `--bytecode` do as OBS_BUILD does. `--compress` adds the .xz of each release build, which is slow.
// `--record-order` first rewrites scripts/start-order.
import { parseArgs } from "node:util";
import { buildCheckout } from "./build-checkout.ts";

try {
  const flag = { type: "boolean" } as const;
  const options = {
    target: { type: "string", multiple: true },
    aot: flag,
    bytecode: flag,
    compress: flag,
    "record-order": flag,
  } as const;
  const { target, aot, bytecode, compress = false, "record-order": records } = parseArgs({ options }).values;
  if (aot && bytecode) throw new Error("choose one of --aot and --bytecode.");
  if (compress && !target) throw new Error("--compress needs --target.");
  if (aot || bytecode) process.env.OBS_BUILD = aot ? "aot" : "bytecode";
  if (records) (await import("./compile.mjs")).recordStartOrder(process.execPath);
  if (target) (await import("./build-release.ts")).buildRelease(target, compress);
  else buildCheckout();
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
