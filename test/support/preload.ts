import { afterAll, setDefaultTimeout } from "bun:test";
import { removeTemporaryFolders } from "./project.ts";

// Generous, since it only ends a hang: no test measures speed.
setDefaultTimeout(60_000);
afterAll(removeTemporaryFolders);
