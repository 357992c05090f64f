// Writes dist/obs for this machine or, with `--target NAME|all`, release builds in dist/release.
import { join } from "node:path";
import { parseArgs } from "node:util";
import { compile, ROOT } from "./compile.mjs";

try {
  const { target } = parseArgs({ options: { target: { type: "string", multiple: true } } }).values;
  if (target) {
    (await import("./build-release.ts")).buildRelease(target);
  } else {
    compile(process.execPath, join(ROOT, "dist", "obs"));
    console.error("built dist/obs");
  }
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
