<listTargetsRequest xmlns="urn:oasis:names:tc:SPML:2:0" requestID="_1" profile="urn:oasis:names:tc:SPML:2:0:XSD" executionMode="synchronous"></listTargetsRequest>
