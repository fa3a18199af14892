"""One public function a file: arguments in, result out."""
